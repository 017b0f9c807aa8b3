"""`afp search` as a script: python launch/search.py --help"""

from afp_jax.cli.main import run

if __name__ == "__main__":
    run("search")
