tasks: 200   # m
rounds: 100  # n
