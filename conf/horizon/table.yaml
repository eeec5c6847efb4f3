tasks: null  # m; null: every task of the table, once
rounds: 20   # n
