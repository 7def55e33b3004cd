"""n_jobs=-1, as in most scikit-learn code."""

from math import factorial

from joblib import Parallel, delayed

print(Parallel(n_jobs=-1)(delayed(factorial)(n) for n in range(6)))
