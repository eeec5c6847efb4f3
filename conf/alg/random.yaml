# A yardstick: name an arm at random.
_target_: metasrm_runner.baselines.guess.Guess
label: Random arm
