_target_: epsilon_greedy.EpsilonGreedy
label: ε-greedy
epsilon: 0.2
