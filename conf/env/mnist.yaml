# Find an image of one digit among K (Appendix F.1).
_target_: metasrm_runner.data.mnist.Mnist  # the class is in envs/mnist.py
label: MNIST
default_horizon: mnist
path: null        # an IDX or .npz file of images, or their folder; null: the mnist extra's images
labels: null      # the IDX file of labels, if it is not beside the images under its usual name
digit: 0          # pays 1 with probability 0.9; the others with 0.1
arms: 30          # K
fresh_arms: true  # new images every round; false draws them once per task
noise_sd: 0.5     # σ, σ₀ and σ_q, as the learners assume them
task_sd: 0.05
meta_sd: 0.5
