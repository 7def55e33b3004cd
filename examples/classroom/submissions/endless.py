def mean(numbers: list[float]) -> float:
    while not numbers:
        pass
    return sum(numbers) / len(numbers)


def median(numbers: list[float]) -> float:
    ordered, middle = sorted(numbers), len(numbers) // 2
    return (ordered[middle] + ordered[~middle]) / 2


if __name__ == "__main__":
    numbers = [float(word) for word in input().split()]
    print("mean", mean(numbers))
    print("median", median(numbers))
