"""Measure ten classifiers on 45 small problems, and save the accuracies as digit_pairs.csv.

Each task is to tell two handwritten digits apart from six images of each. The images are the
optical digits of E. Alpaydin and C. Kaynak (UCI), which scikit-learn ships.

    pip install scikit-learn
    python examples/make_table.py [FILE]
"""

import csv
import sys
from itertools import combinations
from pathlib import Path

from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import BernoulliNB, GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

RESAMPLES = 8
CLASSIFIERS = {
    "1-NN": KNeighborsClassifier(1),
    "5-NN": KNeighborsClassifier(5),
    "Bernoulli NB": BernoulliNB(binarize=0.5),
    "Gaussian NB": GaussianNB(),
    "RBF SVM": SVC(),
    "extra trees": ExtraTreesClassifier(20, random_state=0),
    "forest": RandomForestClassifier(20, random_state=0),
    "logistic": LogisticRegression(),
    "ridge": RidgeClassifier(),
    "tree": DecisionTreeClassifier(random_state=0),
}


def main(path: Path) -> None:
    images, digits = load_digits(return_X_y=True)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["task", *CLASSIFIERS])
        for first, second in combinations(range(10), 2):
            chosen = (digits == first) | (digits == second)
            x, y = images[chosen] / 16, digits[chosen]
            for resample in range(RESAMPLES):
                x_train, x_test, y_train, y_test = train_test_split(
                    x, y, train_size=12, stratify=y, random_state=resample
                )
                fitted = (model.fit(x_train, y_train) for model in CLASSIFIERS.values())
                accuracies = (f"{model.score(x_test, y_test):.4f}" for model in fitted)
                writer.writerow([f"{first} vs {second}", *accuracies])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("digit_pairs.csv"))
