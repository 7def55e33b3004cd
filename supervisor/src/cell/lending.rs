//! Calls across the wall: the host's on a cell's objects, and a cell's on the host's bastions.

use std::panic::{AssertUnwindSafe, catch_unwind};

use padded_cell_hooks::Kind;

use super::Cell;
use crate::ground::channel::Message;
use crate::ground::error::{Error, Refusal};
use crate::ground::value::{Bastion, Call, Exception, Handle, Reply, Value};
use crate::tenant::{Fate, Listing};

impl Cell {
    /// Binds a name in `__main__`: to a copy of a value, to a closure or to a [`Bastion`].
    pub fn expose(&mut self, name: &str, value: impl Into<Value>) -> Result<(), Error> {
        let mut value = value.into();
        if let Value::Bastion(bastion) = &mut value {
            bastion.name_if_nameless(name);
        }
        self.kept(Kind::Expose, &Value::Tuple(vec![name.into(), value, false.into()])).map(drop)
    }

    /// Makes `import NAME` give the bastion.
    pub fn expose_module(&mut self, name: &str, bastion: Bastion) -> Result<(), Error> {
        self.kept(Kind::Expose, &Value::Tuple(vec![name.into(), bastion.into(), true.into()])).map(drop)
    }

    pub fn get_attr(&mut self, object: &Handle, name: &str) -> Result<Value, Error> {
        self.kept(Kind::GetAttr, &Value::Tuple(vec![object.clone().into(), name.into()]))
    }

    pub fn set_attr(&mut self, object: &Handle, name: &str, value: impl Into<Value>) -> Result<(), Error> {
        self.kept(Kind::SetAttr, &Value::Tuple(vec![object.clone().into(), name.into(), value.into()]))
            .map(drop)
    }

    pub fn call(&mut self, function: &Handle, args: impl IntoIterator<Item = Value>) -> Result<Value, Error> {
        self.call_with(function, None, args, [])
    }

    /// Calls a method of an object, or a function of a module.
    pub fn call_method(
        &mut self,
        object: &Handle,
        name: &str,
        args: impl IntoIterator<Item = Value>,
    ) -> Result<Value, Error> {
        self.call_with(object, Some(name), args, [])
    }

    /// Calls an object or one of its methods, with keyword arguments too.
    pub fn call_with(
        &mut self,
        object: &Handle,
        method: Option<&str>,
        args: impl IntoIterator<Item = Value>,
        kwargs: impl IntoIterator<Item = (String, Value)>,
    ) -> Result<Value, Error> {
        let kwargs = Value::Dict(kwargs.into_iter().map(|(name, value)| (name.into(), value)).collect());
        let args = Value::Tuple(args.into_iter().collect());
        self.kept(Kind::Call, &Value::Tuple(vec![object.clone().into(), method.into(), args, kwargs]))
    }

    /// Deals with a frame that is not the awaited answer.
    pub(super) fn serve(&mut self, Message { kind, subject, value }: Message) {
        let answer = match (kind, value) {
            (Kind::Release, Ok(Value::List(ids))) => {
                return ids.iter().filter_map(Value::as_i64).for_each(|id| {
                    self.tenant.loans.take_back(id.cast_unsigned());
                    self.subcells.remove(id.cast_unsigned());
                });
            }
            (Kind::GetAttr, Ok(Value::Str(name))) => self.use_bastion(subject, &name, None, &mut None),
            (Kind::Call, Ok(call)) if is_call(&call) => {
                let (name, arguments) = split_call(call);
                match self.subcells.answers_to(subject) {
                    true => self.serve_subcell(subject, &name, arguments.0),
                    false => self.use_bastion(subject, &name, Some(arguments), &mut None),
                }
            }
            // A subcell's bastions are for its parent to call.
            (Kind::Start, Ok(Value::Tuple(parts))) if self.tenant.link().is_none() => {
                self.start_awaited(subject, parts)
            }
            (Kind::Take, Ok(Value::Int(ticket))) => self.awaited.take(ticket).unwrap_or(Ok(Value::None)),
            (Kind::Display, Ok(forms)) => self.display(forms),
            (Kind::Call | Kind::GetAttr | Kind::Start | Kind::Display, Err(error)) => Err(error.into()),
            _ => return self.tenant.end(Fate::Broken(format!("it sent {kind:?} out of turn"))),
        };
        self.reply(answer);
    }

    pub(super) fn reply(&mut self, answer: Result<Value, Exception>) {
        let sent = answer.and_then(|value| Ok(self.send(Kind::Return, 0, &value)?));
        if let Err(exception) = sent {
            // It fails only if the cell has ended.
            let _ = self.send(Kind::Raise, 0, &exception.into_value());
        }
    }

    /// Without arguments, only asks whether the method may be called, and gives `True` if it can be awaited.
    /// The method may take `reply`.
    pub(super) fn use_bastion(
        &mut self,
        id: u64,
        method: &str,
        arguments: Option<Arguments>,
        reply: &mut Option<Reply>,
    ) -> Result<Value, Exception> {
        let tenant = self.tenant.clone();
        let unknown = || Exception::new("ReferenceError", "no such bastion was lent");
        let bastion = tenant.loans.bastion(id).ok_or_else(unknown)?;
        if arguments.is_some() {
            tenant.count_host_call().map_err(|refusal| Exception::new("RuntimeError", refusal))?;
        }
        self.advance_clock();
        let depth = self.depth;
        let answer = catch_unwind(AssertUnwindSafe(|| {
            let object = bastion.admit(method);
            if arguments.is_some() || object.is_err() {
                let refusal = object.as_ref().err().map(|error| Refusal::new(&error.message));
                let listing = if method.starts_with("__") { Listing::Quiet } else { Listing::Listed };
                let subject = format_args!("{}.{method:.200}", bastion.name());
                tenant.record("call", subject, refusal.as_ref(), listing);
            }
            let object = object?;
            let Some((args, kwargs)) = arguments else {
                return Ok(bastion.is_awaitable(method).then_some(true).into());
            };
            let mut call = Call { args, kwargs, cell: self, reply: reply.take() };
            let answer = object.call(method, &mut call);
            *reply = call.reply;
            answer
        }));
        self.depth = depth;
        self.clock.skip();
        answer.unwrap_or_else(|_| {
            Err(Exception::new("RuntimeError", format_args!("a method of {bastion:?} panicked")))
        })
    }
}

type Arguments = (Vec<Value>, Vec<(String, Value)>);

/// A call is its method's name, its keyword arguments, and then its positional ones.
pub(super) fn is_call(call: &Value) -> bool {
    matches!(call, Value::Tuple(parts) if matches!(parts.as_slice(), [Value::Str(_), Value::Dict(_), ..]))
}

pub(super) fn split_call(call: Value) -> (String, Arguments) {
    let mut parts = if let Value::Tuple(parts) = call { parts } else { Vec::new() }.into_iter();
    let (Some(Value::Str(name)), Some(Value::Dict(kwargs))) = (parts.next(), parts.next()) else {
        return Default::default();
    };
    let named = |(key, value)| if let Value::Str(key) = key { Some((key, value)) } else { None };
    (name, (parts.collect(), kwargs.into_iter().filter_map(named).collect()))
}
