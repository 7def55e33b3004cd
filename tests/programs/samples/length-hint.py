"""What tqdm's `thread_map` does."""

import operator

print(operator.length_hint([1], -1), operator.length_hint((n for n in ()), -1))
