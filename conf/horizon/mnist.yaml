tasks: 10    # m
rounds: 200  # n
