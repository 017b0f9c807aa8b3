"""`afp train` as a script: python launch/train.py --help"""

from afp_jax.cli.main import run

if __name__ == "__main__":
    run("train")
