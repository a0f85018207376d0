"""Cluster texts, and print the most telling words of each cluster."""

import argparse
from pathlib import Path

from sklearn.feature_extraction.text import CountVectorizer

import jeffreys
from fortunes import FOLDER, read_fortunes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="one text a line (default: fortunes)")
    parser.add_argument("-k", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.file:
        texts = arguments.file.read_text("utf-8").splitlines()
    elif FOLDER.exists():
        texts, _ = read_fortunes(["food", "law", "linux", "love", "startrek"])
    else:
        parser.error("give a file of texts, or install the fortunes package")

    words = CountVectorizer(stop_words="english", min_df=2)
    counts = words.fit_transform(texts)
    result = jeffreys.kmeans(counts, arguments.k, random_state=0)
    summary = jeffreys.summarize(counts, result)
    for size, markers in zip(summary.sizes, summary.markers(10), strict=True):
        print(f"{size:5d} texts:", " ".join(words.get_feature_names_out()[markers]))


if __name__ == "__main__":
    main()
