tasks: 2000  # m
rounds: 20   # n
