#!/bin/sh
# Rebuilds checkpoints/initialiser.safetensors from the first release's weights, and prints the tables of its model card.
# Run it from the top of the checkout, in the project's environment. Labels resume after an interruption.
#
#   training/rebuild.sh [WORK_FOLDER]
set -eu
work=${1:-out/training}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
wpcn="python -m wpcn_torch"

$wpcn label --mix --count 11168 --seed 1 --workers "${WORKERS:-1}" --out "$work/labels.npz"
$wpcn train --labels "$work/labels.npz" --checkpoint training/first.safetensors --epochs 21 --out "$work/initialiser.safetensors"
cp "$work/initialiser.safetensors" checkpoints/
python training/evaluate.py
