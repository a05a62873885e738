"""Pause and resume a pretraining on the pretend GPU, and print the types that it computed in.

python pretraining_on_pretend_gpu.py OVERRIDES
"""

import json
import sys

import pretend_gpu

from tcn_lightning.pretrain import main

if __name__ == "__main__":
    pretend_gpu.install()
    words = sys.argv[1:]
    for pause in ("pause_at=1", "pause_at=null"):
        sys.argv[1:] = [*words, pause]
        main()
    print(json.dumps(sorted({str(dtype) for _, dtype in pretend_gpu.kernels})))
