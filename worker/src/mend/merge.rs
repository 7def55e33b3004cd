//! A stable merge sort for comparisons that may fail or contradict each other.
//!
//! The standard library's sort may panic on an inconsistent order, and Python code can supply one.

/// Shorter runs are extended by insertion. CPython sorts lists this short the same way, so even an
/// inconsistent order, such as one with a NaN, gives its result.
const SHORT: usize = 64;

/// Sorts with O(n log n) calls of `less`, and n - 1 if `items` ascend or strictly descend.
/// After an error, `items` may have lost some values and repeated others.
pub fn sort<T: Copy, E>(items: &mut [T], mut less: impl FnMut(T, T) -> Result<bool, E>) -> Result<(), E> {
    let mut bounds = vec![0];
    let mut start = 0;
    while start < items.len() {
        start += make_run(&mut items[start..], &mut less)?;
        bounds.push(start);
    }
    merge_runs(items, &bounds, &mut Vec::new(), &mut less)
}

/// Puts a prefix of `items` in order and returns its length.
fn make_run<T: Copy, E>(items: &mut [T], less: &mut impl FnMut(T, T) -> Result<bool, E>) -> Result<usize, E> {
    if items.len() < 2 {
        return Ok(items.len());
    }
    let descending = less(items[1], items[0])?;
    let mut length = 2;
    while length < items.len() && less(items[length], items[length - 1])? == descending {
        length += 1;
    }
    if descending {
        items[..length].reverse();
    }
    while length < items.len().min(SHORT) {
        let place = first_greater(&items[..length], items[length], less)?;
        items[place..=length].rotate_right(1);
        length += 1;
    }
    Ok(length)
}

fn first_greater<T: Copy, E>(
    run: &[T],
    item: T,
    less: &mut impl FnMut(T, T) -> Result<bool, E>,
) -> Result<usize, E> {
    let (mut low, mut high) = (0, run.len());
    while low < high {
        let middle = low.midpoint(high);
        if less(item, run[middle])? { high = middle } else { low = middle + 1 }
    }
    Ok(low)
}

/// Merges the runs that lie between consecutive `bounds`.
fn merge_runs<T: Copy, E>(
    items: &mut [T],
    bounds: &[usize],
    left: &mut Vec<T>,
    less: &mut impl FnMut(T, T) -> Result<bool, E>,
) -> Result<(), E> {
    let &[start, _, .., end] = bounds else { return Ok(()) };
    // Splitting by length, not by count, merges a long run once instead of at every level.
    let split = bounds.partition_point(|&bound| bound < start.midpoint(end)).clamp(1, bounds.len() - 2);
    merge_runs(items, &bounds[..=split], left, less)?;
    merge_runs(items, &bounds[split..], left, less)?;

    let mut right = bounds[split];
    let mut place = start + first_greater(&items[start..right], items[right], less)?;
    left.clear();
    left.extend_from_slice(&items[place..right]);
    for &item in left.iter() {
        while right < end && less(items[right], item)? {
            items[place] = items[right];
            (place, right) = (place + 1, right + 1);
        }
        items[place] = item;
        place += 1;
    }
    Ok(())
}
