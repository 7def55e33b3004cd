def mean(numbers: list[float]) -> float:
    if not numbers:
        raise ValueError("no numbers")
    return sum(numbers) / len(numbers)


def median(numbers: list[float]) -> float:
    numbers.sort()
    return numbers[len(numbers) // 2]


if __name__ == "__main__":
    numbers = [float(word) for word in input().split()]
    print("mean", mean(numbers))
    print("median", median(numbers))
