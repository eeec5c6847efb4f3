tasks: 200   # m
rounds: 20   # n
