#!/usr/bin/env bash
# Indexes MUSIC with our default model and twice with Whisper's encoder, and measures all three on the same clips.
# CALIBRATION may name other music to fit Whisper's whitening and confidence to, and STRANGERS music that is not indexed.
set -euo pipefail
out=$1 music=${2:?name a folder of music, as in: make example-whisper MUSIC=~/Music}
method=--method_file=$(dirname "$0")/whisper_method.py

afp index --index="$out/ours" "$music"
afp index "$method" --model=whisper-tiny --index="$out/whisper-default" "$music"
[ -e "$out/run/model/model.json" ] ||
  afp train "$method" --config=whisper-tiny --music="${CALIBRATION:-$music}" --workdir="$out/run"
afp index "$method" --model="$out/run" --index="$out/whisper-fitted" "$music"
afp evaluate "$method" --index="$out/ours" --index="$out/whisper-default" --index="$out/whisper-fitted" \
  --conditions=clean-5s,noise5-5s,venue-5s --strangers="${STRANGERS:-}" --report="$out/report"
