tasks: 1     # m
rounds: 100  # n
