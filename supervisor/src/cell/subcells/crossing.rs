//! A value on its way from one cell to another. An object stays where it is, and the other gets a stand-in.

use crate::ground::value::{Bastion, Value, ValueError};
use crate::tenant::Tenant;

/// A stand-in costs the supervisor more than the handle that it came as.
const MAX_OBJECTS: usize = 50_000;

pub(super) fn carry(mut value: Value, to: &Tenant) -> Result<Value, ValueError> {
    change(&mut value, to, &mut 0).map(|()| value)
}

/// Decoding has bounded the depth.
fn change(value: &mut Value, to: &Tenant, objects: &mut usize) -> Result<(), ValueError> {
    match value {
        Value::List(items) | Value::Tuple(items) | Value::Set(items) | Value::FrozenSet(items) => {
            items.iter_mut().try_for_each(|item| change(item, to, objects))?;
        }
        Value::Dict(items) => {
            let mut parts = items.iter_mut().flat_map(|(key, item)| [key, item]);
            parts.try_for_each(|part| change(part, to, objects))?;
        }
        Value::Data { state, .. } => change(state, to, objects)?,
        Value::Handle(_) if *objects >= MAX_OBJECTS => {
            return Err(ValueError::new(format_args!("a value holds at most {MAX_OBJECTS} objects")));
        }
        Value::Handle(handle) => {
            *objects += 1;
            *value = Bastion::standing_for(handle.clone()).into();
        }
        Value::Bastion(bastion) => {
            if let Some(handle) = bastion.stands_for().filter(|handle| to.loans.holds(handle)) {
                *value = handle.into();
            }
        }
        _ => {}
    }
    Ok(())
}
