"""Cluster texts, and print the most telling words of each cluster."""

import argparse
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

from fortunes import FOLDER, read_fortunes
from jeffreys import JeffreysKMeans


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
    model = JeffreysKMeans(arguments.k, metric="kl", smoothing=0.5, random_state=0)
    sizes = np.bincount(make_pipeline(words, model).fit_predict(texts), minlength=arguments.k)
    typical = np.average(model.cluster_centers_, axis=0, weights=sizes)
    for size, centre in zip(sizes, model.cluster_centers_, strict=True):
        # A word tells by its part in the divergence of this centre from the typical one.
        telling = np.argsort(-centre * np.log(centre / typical))[:10]
        print(f"{size:5d} texts:", " ".join(words.get_feature_names_out()[telling]))


if __name__ == "__main__":
    main()
