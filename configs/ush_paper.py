"""Panyapanuwat and others as written (their sections 3.1 and 3.2): plain spectral peaks, three pairs for each.

afp train --config=configs/ush_paper.py --music=MUSIC --workdir=DIR

The paper trains on the catalogue itself. It gives no lambdas or optimiser, and does not say how a landmark becomes
20 inputs. With plain bits, Eq. 15 has no reason to keep near landmarks together, so each is weighted by its place.
"""

from ml_collections import ConfigDict

from afp_jax.methods import Ush


def get_config() -> ConfigDict:
    config = Ush.default_config()
    landmarks = config.model.landmarks
    landmarks.update(onset_emphasis=0.0, fanout=3, clip_fanout=3, clip_shifts=1)
    landmarks.update(peak_frames=24, peak_bins=18)  # These give about 5 landmarks a second, as in their Table 2.
    landmarks.update(clip_peak_frames=landmarks.peak_frames, clip_peak_bins=landmarks.peak_bins)
    config.model.update(keeps_landmarks=True)  # Eq. 18 needs the landmarks.
    config.model.update(inputs="weighted")
    config.loss.update(weight_decay=0.0, quantization=0.01)
    config.update(steps=3000)
    config.data.update(synthetic_music_share=0.0)
    config.distortions.update(semitones=0)
    return config
