import os

# Progress bars hold timings, which nbval would compare.
os.environ["TQDM_DISABLE"] = "1"
