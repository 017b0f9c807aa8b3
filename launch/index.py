"""`afp index` as a script: python launch/index.py --help"""

from afp_jax.cli.main import run

if __name__ == "__main__":
    run("index")
