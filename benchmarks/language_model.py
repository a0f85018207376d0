"""Write the logits of a small language model, for wide.py. It needs PyTorch and transformers.

python benchmarks/language_model.py FOLDER
"""

import sys
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

MODEL = "distilbert/distilgpt2"
CONTEXT = 128  # tokens in a passage
WIDE_ROWS = 17 * CONTEXT
TALL_ROWS = 20_000
TALL_BINS = 2048


@torch.no_grad()
def main(folder: Path) -> None:
    """The text is Python's own language reference."""
    text = " ".join(" ".join(topics[name] for name in sorted(topics)).split())
    tokens = AutoTokenizer.from_pretrained(MODEL)(text, verbose=False)["input_ids"]
    model = AutoModelForCausalLM.from_pretrained(MODEL).eval()
    passages = torch.tensor(tokens[:TALL_ROWS]).split(CONTEXT)
    states = torch.cat([model.transformer(passage[None])[0][0] for passage in passages])

    wide = model.lm_head(states[:WIDE_ROWS])
    likeliest = wide.softmax(1).mean(0).topk(TALL_BINS).indices.sort().values
    tall = states @ model.lm_head.weight[likeliest].T
    np.save(folder / "distilgpt2_wide.npy", wide.numpy())
    np.save(folder / "distilgpt2_tall.npy", tall.numpy())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
