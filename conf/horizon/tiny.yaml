tasks: 20    # m
rounds: 20   # n
