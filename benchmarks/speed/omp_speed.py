"""Times our OMP and scikit-learn's on the same spectra of a track, with the shipped dictionary."""

import argparse
import functools
import timeit
from pathlib import Path

import jax
import numpy as np
import safetensors.numpy
from sklearn.linear_model import orthogonal_mp

from afp_jax.audio.framing import power_spectra
from afp_jax.audio.inputs import decode
from afp_jax.methods.saved import SavedModel
from afp_jax.models import omp
from benchmarks.common.tables import print_header, print_row

FRAMES = 4000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track", type=Path)
    model = SavedModel.find("dictionary")
    atoms, window = safetensors.numpy.load(model.weights)["atoms"], model.settings["window_samples"]
    samples = decode.read(parser.parse_args().track, model.settings["rate"], print)
    frames = np.sqrt(power_spectra(jax.numpy.asarray(samples), window, window // 2))
    frames = frames[frames.any(axis=1)][:FRAMES]
    frames /= np.linalg.norm(frames, axis=1, keepdims=True)

    def run_ours(sparsity: int) -> np.ndarray:
        return np.asarray(omp(atoms, frames, sparsity).decode(atoms))

    def run_theirs(sparsity: int) -> np.ndarray:
        return orthogonal_mp(atoms.T, frames.T, n_nonzero_coefs=sparsity, precompute=True).T @ atoms

    print_header("sparsity", "ours, µs a frame", "scikit-learn's", "ratio", "frames with the same fit, %")
    for sparsity in (2, 4, 8):
        runs = [functools.partial(run, sparsity) for run in (run_ours, run_theirs)]
        same = np.mean(np.linalg.norm(runs[0]() - runs[1](), axis=1) < 1e-3)  # This compiles ours, too.
        ours, theirs = (1e6 * min(timeit.repeat(run, number=1, repeat=3)) / len(frames) for run in runs)
        print_row(sparsity, ours, theirs, theirs / ours, 100 * float(same))


if __name__ == "__main__":
    main()
