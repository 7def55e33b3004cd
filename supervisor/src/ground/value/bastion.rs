//! Host objects that a cell can call but never hold.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use serde::de::DeserializeOwned;

use super::{Exception, Handle, Reply, Value};
// The one import that points up: a value can be a bastion, whose methods get the calling cell. It is only named.
use crate::cell::Cell;
use crate::ground::threads::lock;

/// What stands behind a [`Bastion`]. [`Methods`] is a ready-made one.
pub trait Object: Send + Sync + 'static {
    /// Asked only about names that the filter has passed.
    fn has_method(&self, name: &str) -> bool;

    /// Called only for a name that [`has_method`](Self::has_method) accepts.
    fn call(&self, method: &str, call: &mut Call<'_>) -> Result<Value, Exception>;
}

/// A call from a cell.
#[non_exhaustive]
pub struct Call<'a> {
    pub args: Vec<Value>,
    pub kwargs: Vec<(String, Value)>,
    /// The calling cell, for callbacks: `call.cell.call(&handle, args)`.
    pub cell: &'a mut Cell,
    /// Only in a call that the cell awaits, until the method takes it.
    pub(crate) reply: Option<Reply>,
}

impl Call<'_> {
    /// If the cell awaits this call, lets the method give its result later and from any thread, while the cell
    /// goes on. What the method itself returns is then dropped, unless it is an error. See [`Bastion::awaitable`].
    pub fn later(&mut self) -> Option<Reply> {
        self.reply.take()
    }

    /// Takes the parameter that has this position and name. Use an `Option` for one that may be left out.
    pub fn arg<T: DeserializeOwned>(&mut self, position: usize, name: &str) -> Result<T, Exception> {
        let given = self.take(position, name)?;
        let is_missing = given.is_none();
        given.unwrap_or_default().into_serde().map_err(|error| match is_missing {
            true => missing(name),
            false => Exception::new("TypeError", format_args!("argument '{name}': {error}")),
        })
    }

    /// Takes a parameter as it came, which is how to get a callback's handle.
    pub fn value(&mut self, position: usize, name: &str) -> Result<Value, Exception> {
        self.take(position, name)?.ok_or_else(|| missing(name))
    }

    /// Raises `TypeError` for an argument that is not one of these parameters. Otherwise it is ignored.
    pub fn accept_only(&self, parameters: &[&str]) -> Result<(), Exception> {
        let why = match self.kwargs.iter().find(|(name, _)| !parameters.contains(&name.as_str())) {
            Some((name, _)) => format!("got an unexpected keyword argument '{name:.200}'"),
            None if self.args.len() > parameters.len() => {
                format!("takes at most {} positional arguments, not {}", parameters.len(), self.args.len())
            }
            None => return Ok(()),
        };
        Err(Exception::new("TypeError", why))
    }

    fn take(&mut self, position: usize, name: &str) -> Result<Option<Value>, Exception> {
        let keyword = self.kwargs.iter_mut().find(|(key, _)| key == name).map(|(_, value)| value);
        match (self.args.get_mut(position), keyword) {
            (Some(_), Some(_)) => {
                Err(Exception::new("TypeError", format_args!("got multiple values for argument '{name}'")))
            }
            (positional, keyword) => Ok(positional.or(keyword).map(std::mem::take)),
        }
    }
}

fn missing(name: &str) -> Exception {
    Exception::new("TypeError", format_args!("missing required argument: '{name}'"))
}

type Method = Box<dyn Fn(&mut Call<'_>) -> Result<Value, Exception> + Send + Sync>;
type Filter = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// An object made of closures.
#[derive(Default)]
#[must_use]
pub struct Methods(BTreeMap<String, Method>);

impl Methods {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with<R: Into<Value>>(
        mut self,
        name: impl Into<String>,
        method: impl Fn(&mut Call<'_>) -> Result<R, Exception> + Send + Sync + 'static,
    ) -> Self {
        self.0.insert(name.into(), Box::new(move |call| method(call).map(Into::into)));
        self
    }
}

impl Object for Methods {
    fn has_method(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn call(&self, method: &str, call: &mut Call<'_>) -> Result<Value, Exception> {
        self.0.get(method).ok_or_else(|| Exception::new("AttributeError", method))?(call)
    }
}

pub(super) const FUNCTION: &str = "__call__";
const NAMELESS: &str = "a function";

/// An object, a filter of its methods, and a name. Clones share the object and are revoked together.
#[derive(Clone)]
pub struct Bastion(Arc<Parts>);

#[derive(Clone)]
struct Parts {
    object: Arc<Mutex<Option<Arc<dyn Object>>>>,
    /// `None` for a function, which has nothing to filter.
    filter: Option<Filter>,
    awaitable: Option<Filter>,
    name: Arc<str>,
    /// Set if it is one cell's object as another cell holds it.
    stands_for: Option<Handle>,
}

impl Bastion {
    /// The filter starts as one that denies names which begin with `_`.
    pub fn new(name: &str, object: impl Object) -> Self {
        let filter: Filter = Arc::new(|name| !name.starts_with('_'));
        let object = Arc::new(Mutex::new(Some(Arc::new(object) as Arc<dyn Object>)));
        Self(Arc::new(Parts {
            object,
            filter: Some(filter),
            awaitable: None,
            name: name.into(),
            stands_for: None,
        }))
    }

    /// A closure that the cell calls like a function.
    pub fn function<R: Into<Value>>(
        name: &str,
        function: impl Fn(&mut Call<'_>) -> Result<R, Exception> + Send + Sync + 'static,
    ) -> Self {
        let mut bastion = Self::new(name, Methods::new().with(FUNCTION, function));
        Arc::make_mut(&mut bastion.0).filter = None;
        bastion
    }

    /// Replaces the filter. It runs in the supervisor, on every call.
    #[must_use]
    pub fn filter(mut self, filter: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        if let Some(present) = &mut Arc::make_mut(&mut self.0).filter {
            *present = Arc::new(filter);
        }
        self
    }

    /// Lets a cell `await` the methods whose names pass, or the function, whose name here is `__call__`.
    /// Such calls overlap if the method uses [`Call::later`]. A call without `await` waits as any other does.
    #[must_use]
    pub fn awaitable(mut self, test: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).awaitable = Some(Arc::new(test));
        self
    }

    pub(crate) fn is_awaitable(&self, method: &str) -> bool {
        self.0.awaitable.as_ref().is_some_and(|test| test(method))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Drops the object. From now on each use, in any cell, raises `ReferenceError`.
    pub fn revoke(&self) {
        let object = lock(&self.0.object).take();
        drop(object);
    }

    /// It has no methods here: its calls go to the cell that has the object.
    pub(crate) fn standing_for(handle: Handle) -> Self {
        let name = handle.repr().strip_prefix("<Bastion for ").and_then(|name| name.strip_suffix('>'));
        let mut bastion = Self::new(name.unwrap_or(handle.repr()), Methods::new());
        let parts = Arc::make_mut(&mut bastion.0);
        // The runtime's classes for a host's function have a bastion's `repr` too.
        parts
            .filter
            .take_if(|_| name.is_none() || ["_Function", "_AsyncFunction"].contains(&handle.type_name()));
        parts.stands_for = Some(handle);
        bastion
    }

    pub(crate) fn stands_for(&self) -> Option<&Handle> {
        self.0.stands_for.as_ref()
    }

    /// A closure that was given bare takes the name that it is bound to.
    pub(crate) fn name_if_nameless(&mut self, name: &str) {
        if self.name() == NAMELESS {
            Arc::make_mut(&mut self.0).name = name.into();
        }
    }

    pub(crate) fn is_function(&self) -> bool {
        self.0.filter.is_none()
    }

    /// The object, if the cell may call this method of it.
    pub(crate) fn admit(&self, method: &str) -> Result<Arc<dyn Object>, Exception> {
        let object = lock(&self.0.object).clone();
        let object =
            object.ok_or_else(|| Exception::new("ReferenceError", format_args!("{self:?} was revoked")))?;
        if self.0.filter.as_ref().is_none_or(|filter| filter(method)) && object.has_method(method) {
            Ok(object)
        } else {
            Err(Exception::new("AttributeError", format_args!("{self:?} has no method '{method:.200}'")))
        }
    }
}

/// The closure's parameter needs its type written out: `|call: &mut Call<'_>|`.
impl<F, R> From<F> for Value
where
    F: Fn(&mut Call<'_>) -> Result<R, Exception> + Send + Sync + 'static,
    R: Into<Value>,
{
    fn from(function: F) -> Self {
        Self::Bastion(Bastion::function(NAMELESS, function))
    }
}

impl PartialEq for Bastion {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0.object, &other.0.object)
    }
}

impl fmt::Debug for Bastion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "<Bastion for {}>", self.0.name)
    }
}
