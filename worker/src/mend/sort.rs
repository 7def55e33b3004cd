//! `list.sort` and `sorted`, which take quadratic time in RustPython 0.5.0.

use std::cmp::Ordering;

use rustpython_vm::builtins::{PyFloat, PyInt, PyListRef, PyStr, PyTuple};
use rustpython_vm::function::{ArgIntoBool, PyMethodDef, PyMethodFlags};
use rustpython_vm::types::PyComparisonOp;
use rustpython_vm::{FromArgs, PyObject, PyObjectRef, PyResult, VirtualMachine};

use super::{define, merge};

#[derive(FromArgs)]
struct Options {
    #[pyarg(named, default)]
    key: Option<PyObjectRef>,
    #[pyarg(named, default = ArgIntoBool::FALSE)]
    reverse: ArgIntoBool,
}

pub fn mend(vm: &VirtualMachine) -> PyResult<()> {
    const DOC: &str = "sort($self, /, *, key=None, reverse=False)\n--\n\nSort the list in place, stably.";
    static SORT: PyMethodDef = PyMethodDef::new_const("sort", sort, PyMethodFlags::METHOD, Some(DOC));
    let list = vm.ctx.types.list_type;
    list.set_str_attr("sort", SORT.to_proper_method(list, &vm.ctx), &vm.ctx);
    define(&vm.builtins, "sorted", sorted, vm)
}

fn sorted(iterable: PyObjectRef, options: Options, vm: &VirtualMachine) -> PyResult<PyListRef> {
    let mut items: Vec<PyObjectRef> = iterable.try_to_value(vm)?;
    sort_items(&mut items, options, vm)?;
    Ok(vm.ctx.new_list(items))
}

fn sort(list: PyListRef, options: Options, vm: &VirtualMachine) -> PyResult<()> {
    // As in CPython, the list looks empty to the code that the sort calls.
    let mut items = std::mem::take(&mut *list.borrow_vec_mut());
    let result = sort_items(&mut items, options, vm);
    let stand_in = std::mem::replace(&mut *list.borrow_vec_mut(), items);
    result?;
    if stand_in.capacity() > 0 {
        return Err(vm.new_value_error("list modified during sort"));
    }
    Ok(())
}

/// Leaves `items` as they were if a key or a comparison raises.
fn sort_items(items: &mut Vec<PyObjectRef>, options: Options, vm: &VirtualMachine) -> PyResult<()> {
    let computed: Option<Vec<PyObjectRef>> = match &options.key {
        Some(key) => Some(items.iter().map(|item| key.call((item.clone(),), vm)).collect::<PyResult<_>>()?),
        None => None,
    };
    let keys = computed.as_deref().unwrap_or(items);

    // Reversing before and after keeps equal items in their first order.
    let reverse = bool::from(options.reverse);
    let mut order: Vec<usize> = (0..keys.len()).collect();
    if reverse {
        order.reverse();
    }
    let done = sort_natively(&mut order, |i| small_int(&keys[i], vm))
        || sort_natively(&mut order, |i| float_rank(&keys[i], vm))
        || sort_natively(&mut order, |i| text(&keys[i], vm));
    if !done {
        merge::sort(&mut order, |a, b| less(&keys[a], &keys[b], vm))?;
    }
    if reverse {
        order.reverse();
    }

    let mut unplaced: Vec<_> = items.drain(..).map(Some).collect();
    items.extend(order.into_iter().filter_map(|i| unplaced[i].take()));
    Ok(())
}

/// Sorts `order` if every key has a Rust value that compares as the key does.
fn sort_natively<K: Ord>(order: &mut [usize], native: impl Fn(usize) -> Option<K>) -> bool {
    let Some(mut pairs) = order.iter().map(|&i| Some((native(i)?, i))).collect::<Option<Vec<_>>>() else {
        return false;
    };
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    for (place, (_, i)) in order.iter_mut().zip(pairs) {
        *place = i;
    }
    true
}

fn small_int(key: &PyObject, vm: &VirtualMachine) -> Option<i64> {
    key.downcast_ref_if_exact::<PyInt>(vm)?.as_bigint().try_into().ok()
}

/// An integer that orders floats as `<` does. A NaN has none.
fn float_rank(key: &PyObject, vm: &VirtualMachine) -> Option<i64> {
    let value = key.downcast_ref_if_exact::<PyFloat>(vm)?.to_f64();
    let magnitude = value.abs().to_bits().cast_signed();
    (!value.is_nan()).then_some(if value < 0.0 { -magnitude } else { magnitude })
}

/// The bytes of WTF-8 are ordered as its code points are.
fn text<'a>(key: &'a PyObject, vm: &VirtualMachine) -> Option<&'a [u8]> {
    Some(key.downcast_ref_if_exact::<PyStr>(vm)?.as_bytes())
}

/// `a < b`, with a short cut for tuples that plain items decide.
fn less(a: &PyObject, b: &PyObject, vm: &VirtualMachine) -> PyResult<bool> {
    if let (Some(a), Some(b)) =
        (a.downcast_ref_if_exact::<PyTuple>(vm), b.downcast_ref_if_exact::<PyTuple>(vm))
    {
        let undecided = Some(Ordering::Equal);
        let mut orders = a.iter().zip(b.iter()).map(|(a, b)| compare_plain(a, b, vm));
        if let Some(order) = orders.find(|&order| order != undecided).unwrap_or(Some(a.len().cmp(&b.len()))) {
            return Ok(order.is_lt());
        }
    }
    a.rich_compare_bool(b, PyComparisonOp::Lt, vm)
}

fn compare_plain(a: &PyObject, b: &PyObject, vm: &VirtualMachine) -> Option<Ordering> {
    let ints = || Some(small_int(a, vm)?.cmp(&small_int(b, vm)?));
    let texts = || Some(text(a, vm)?.cmp(text(b, vm)?));
    let floats = || Some(float_rank(a, vm)?.cmp(&float_rank(b, vm)?));
    ints().or_else(texts).or_else(floats)
}
