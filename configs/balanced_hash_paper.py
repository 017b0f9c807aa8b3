"""Singh, Demuynck and Arora as written (their Table 1 and sections 3.2 and 3.3).

afp train --config=configs/balanced_hash_paper.py --music=fma_large --noise=musan/noise --rooms=ROOMS --workdir=DIR

The paper trained for four days on an A100. At this size the config has only been traced for shapes.
docs/figures.md has the trial of a smaller copy.

The paper does not give the transformer's size, the quantizer's layers or Sinkhorn's settings: those are our choices.
"""

from ml_collections import ConfigDict

from afp_jax.methods import BalancedHash


def get_config() -> ConfigDict:
    config = BalancedHash.default_config()
    config.batch_size = 4096  # Pairs, which is N = 8,192.
    config.steps = 300 * 106_000 * 30 // config.batch_size  # 300 passes over each second of fma_large.
    config.optimizer.update(name="adamw", learning_rate=1e-4, weight_decay=0.0, warmup_share=0.0, decay_share=0.0)
    config.model.front_end.update(rate=16_000, window="hamming", window_samples=400, hop_samples=160, bands=64)
    config.model.front_end.update(low_hertz=60.0, knee_hertz=700.0)
    # 100 frames and not 96, so that a patch is one hop of 100 ms.
    config.model.encoder.update(patch_frames=10, patches=10, patch_hidden=0, envelope_bands=0, floor_db=-80.0)
    config.model.encoder.update(strip_bands=0, width=256, layers=6, heads=8, hidden=1024, dim=128)
    config.model.quantizer.update(hidden=256)
    config.model.update(shallow_tracks=False, spare_bits=0, prefix_dim=0)  # One encoder serves tracks and clips.
    config.loss.update(joined_segments=1, redundancy_weight=0.0)
    config.loss.update(temperature=0.1, code_temperature=0.1, clustering_temperature=0.1)
    config.loss.update(clustering_weight=0.5, cross_entropy=False, sampled_codes=2**12, code_gradient=1.0)
    config.loss.update(sampled_softmax=True)  # Over all 65,536 codes, the softmax of Eq. 6 has almost no gradient.
    config.data.update(crop_seconds=2.16, segments=1, speech_pattern="", synthetic_share=0.0, synthetic_music_share=0.0)
    config.data.update(held_out_every=200, validation_batches=1)
    config.distortions.update(min_snr_db=0.0, max_snr_db=25.0, offset_seconds=0.05, stretch_acoustics=False)
    config.distortions.update(semitones=0, layer_share=0.0, mic_share=0.0, overdrive_share=0.0, equalizer_db=0.0)
    config.distortions.update(speaker_share=0.0, phone_share=0.0, clean_share=0.0, room_share=0.7)
    config.data.update(crowd_share=0.0)
    return config
