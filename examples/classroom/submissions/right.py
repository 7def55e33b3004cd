def mean(numbers: list[float]) -> float:
    if not numbers:
        raise ValueError("no numbers")
    return sum(numbers) / len(numbers)


def median(numbers: list[float]) -> float:
    ordered, middle = sorted(numbers), len(numbers) // 2
    return (ordered[middle] + ordered[~middle]) / 2


if __name__ == "__main__":
    numbers = [float(word) for word in input("Numbers: ").split()]
    print("mean", mean(numbers))
    print("median", median(numbers))
