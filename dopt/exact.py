from .auto import solve_auto

solve_exact = solve_auto
