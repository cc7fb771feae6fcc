"""Train a small BERT on one text file: the demo's fluency model."""

import argparse
import random
from collections.abc import Iterator
from pathlib import Path

import torch
from tokenizers import BertWordPieceTokenizer
from transformers import BertConfig, BertForMaskedLM, BertTokenizerFast, get_linear_schedule_with_warmup

POSITIONS = 512
SPECIAL_TOKENS = 5  # [PAD] [UNK] [CLS] [SEP] [MASK] come first in the vocabulary
MASK_RATE = 0.2


def train_tokenizer(lines: list[str], size: int, folder: Path) -> BertTokenizerFast:
    pieces = BertWordPieceTokenizer(lowercase=False)
    pieces.train_from_iterator(lines, vocab_size=size, limit_alphabet=200, show_progress=False)
    pieces.save_model(str(folder))
    return BertTokenizerFast.from_pretrained(folder, do_lower_case=False, model_max_length=POSITIONS)


def endless_batches(sentences: list[list[int]], tokens: int) -> Iterator[torch.Tensor]:
    """Batches of one length each, so that nothing is padded."""
    while True:
        random.shuffle(sentences)
        by_length: dict[int, list[list[int]]] = {}
        for sentence in sentences:
            by_length.setdefault(len(sentence), []).append(sentence)
        batches = [
            group[start : start + tokens // length]
            for length, group in by_length.items()
            for start in range(0, len(group), tokens // length)
        ]
        random.shuffle(batches)
        yield from (torch.tensor(batch) for batch in batches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", type=Path, help="UTF-8, one sentence a line")
    parser.add_argument("output", type=Path)
    parser.add_argument("--updates", type=int, default=14000)
    parser.add_argument("--vocabulary", type=int, default=6000)
    args = parser.parse_args()
    random.seed(1)
    torch.manual_seed(1)
    args.output.mkdir(parents=True, exist_ok=True)

    lines = args.text.read_text(encoding="utf-8").split("\n")
    tokenizer = train_tokenizer(lines, args.vocabulary, args.output)
    # Dictionary entries of a word or two teach nothing about word order.
    sentences = [ids for ids in tokenizer(lines, truncation=True)["input_ids"] if len(ids) >= 6]
    model = BertForMaskedLM(
        BertConfig(
            vocab_size=len(tokenizer),
            hidden_size=128,
            num_hidden_layers=3,
            num_attention_heads=4,
            intermediate_size=384,
            max_position_embeddings=POSITIONS,
            hidden_dropout_prob=0.0,
            attention_probs_dropout_prob=0.0,
        )
    )
    optimizer = torch.optim.AdamW(model.parameters(), 1.5e-3, (0.9, 0.98), weight_decay=0.05, fused=True)
    schedule = get_linear_schedule_with_warmup(optimizer, args.updates // 20, args.updates)

    for update, ids in zip(range(args.updates), endless_batches(sentences, 2048), strict=False):
        masked = (torch.rand(ids.shape) < MASK_RATE) & (ids >= SPECIAL_TOKENS)
        if not masked.any():
            continue
        with torch.autocast("cpu", torch.bfloat16):
            hidden = model.bert(ids.masked_fill(masked, tokenizer.mask_token_id)).last_hidden_state
            loss = torch.nn.functional.cross_entropy(model.cls(hidden[masked]), ids[masked])
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        optimizer.zero_grad()
        schedule.step()
        if update % 200 == 0:
            print(f"update {update}: loss {loss.item():.2f}", flush=True)

    model.half().save_pretrained(args.output)
    tokenizer.save_pretrained(args.output)


if __name__ == "__main__":
    main()
