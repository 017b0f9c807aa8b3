"""Whisper's encoder (Radford and others) as a method of afp-jax. It runs in PyTorch, and is not trained here.

afp index --method_file=examples/whisper/whisper_method.py --model=whisper-tiny --index=whisper.afp ~/Music
"""

import functools

import numpy as np
import torch
from transformers import WhisperFeatureExtractor, WhisperModel

import afp_jax
from afp_jax.methods import from_function

NAME = "openai/whisper-tiny"
RATE = 16_000
TOKENS = 50  # The encoder makes so many of a second.
PARTS = 5  # The tokens of a segment are averaged in so many parts, which keeps their order in time.


@functools.cache
def pretrained() -> tuple[WhisperFeatureExtractor, torch.nn.Module]:
    """Loads the encoder when it is first needed, and shortens its input from 30 s to one."""
    encoder = WhisperModel.from_pretrained(NAME).get_encoder().eval()
    encoder.config.max_source_positions = TOKENS
    encoder.embed_positions = torch.nn.Embedding.from_pretrained(encoder.embed_positions.weight[:TOKENS])
    return WhisperFeatureExtractor.from_pretrained(NAME), encoder


@torch.inference_mode()
def whisper(segments: np.ndarray) -> np.ndarray:
    """Maps segments of one second, `[segments, samples]`, to `[segments, dim]`."""
    extractor, encoder = pretrained()
    features = extractor(segments, sampling_rate=RATE, max_length=RATE, return_tensors="pt").input_features
    tokens = encoder(features).last_hidden_state
    return tokens.unflatten(1, (PARTS, -1)).mean(dim=2).flatten(1).numpy()


afp_jax.register_method("whisper-tiny", from_function(whisper, rate=RATE, segment_seconds=1.0, hop_seconds=0.25))
