//! Values as bytes: a tag, then what that tag needs. `wire.py` is the other end.
//!
//! Numbers are little-endian. A blob is a `u32` length and that many bytes.
//!
//! | Tag | Value | Followed by |
//! | --- | --- | --- |
//! | `N` `T` `F` | `None`, `True`, `False` | |
//! | `i` `I` | int | an `i64`; a blob in two's complement |
//! | `f` `c` | float, complex | an `f64`; two |
//! | `s` `b` | str, bytes | a blob, for `s` in UTF-8 with surrogates passed |
//! | `l` `t` `S` `Z` | list, tuple, set, frozenset | a `u32` count and the items |
//! | `d` | dict | a `u32` count and the pairs |
//! | `q` `D` | list of ints, of floats | a `u32` count and an `i64` or `f64` each |
//! | `x` | data | the kind as a blob, and the state |
//! | `h` | handle | a `u64` id; from a cell also the type's name and the repr as blobs, an `i64` hash and a `u16` of traits |
//! | `B` | bastion | a `u64` id; to a cell also the name as a blob, and a byte: 1 for a function, 2 for one to await |

use super::bastion::FUNCTION;
use super::text::{Piece, pieces};
use super::{BigInt, COPY, Loans, Value, ValueError};

const MAX_DEPTH: usize = 200;
/// Python unpacks a shorter list faster item by item.
const MIN_PACKED: usize = 8;
/// What the allocator may add to a block.
const BLOCK_OVERHEAD: usize = 32;
/// A handle's shared part, without its two texts.
const HANDLE_SIZE: usize = 112;

/// Appends the value for a cell to read. After an error `out` is as it was.
pub(crate) fn encode(value: &Value, loans: &Loans, out: &mut Vec<u8>) -> Result<(), ValueError> {
    let start = out.len();
    Encoder { loans, out }.value(value, 0).inspect_err(|_| out.truncate(start))
}

/// Reads what a cell wrote, whatever that is, into at most `budget` bytes of heap.
pub(crate) fn decode(bytes: &[u8], loans: &Loans, budget: usize) -> Result<Value, ValueError> {
    let mut decoder = Decoder { rest: bytes, loans, budget, spent: 0, awaited: 1 };
    let value = decoder.value(0)?;
    if decoder.rest.is_empty() {
        Ok(value)
    } else {
        Err(ValueError::new("bytes follow the end of the value"))
    }
}

fn deeper(depth: usize) -> Result<usize, ValueError> {
    if depth == MAX_DEPTH {
        return Err(ValueError::new(format_args!("the value is nested more than {MAX_DEPTH} deep")));
    }
    Ok(depth + 1)
}

fn check_wtf8(bytes: &[u8]) -> Result<(), ValueError> {
    if pieces(bytes).any(|piece| matches!(piece, Piece::Invalid)) {
        return Err(ValueError::new("a str is not valid UTF-8"));
    }
    Ok(())
}

struct Encoder<'a> {
    loans: &'a Loans,
    out: &'a mut Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<(), ValueError> {
        match value {
            Value::None => self.out.push(b'N'),
            Value::Bool(flag) => self.out.push(if *flag { b'T' } else { b'F' }),
            Value::Int(number) => self.tag(b'i').out.extend(number.to_le_bytes()),
            Value::BigInt(number) => self.tag(b'I').blob(number.as_signed_bytes_le())?,
            Value::Float(number) => self.tag(b'f').out.extend(number.to_le_bytes()),
            Value::Complex(real, imaginary) => {
                self.tag(b'c').out.extend([real.to_le_bytes(), imaginary.to_le_bytes()].as_flattened());
            }
            Value::Str(text) => self.tag(b's').blob(text.as_bytes())?,
            Value::Wtf8(bytes) => check_wtf8(bytes).and_then(|()| self.tag(b's').blob(bytes))?,
            Value::Bytes(bytes) => self.tag(b'b').blob(bytes)?,
            Value::List(items) => self.list(items, deeper(depth)?)?,
            Value::Tuple(items) => self.tag(b't').items(items, deeper(depth)?)?,
            Value::Set(items) => self.tag(b'S').items(items, deeper(depth)?)?,
            Value::FrozenSet(items) => self.tag(b'Z').items(items, deeper(depth)?)?,
            Value::Dict(pairs) => {
                let depth = deeper(depth)?;
                self.tag(b'd').count(pairs.len())?;
                for (key, value) in pairs {
                    self.value(key, depth)?;
                    self.value(value, depth)?;
                }
            }
            Value::Data { kind, state } => {
                self.tag(b'x').blob(kind.as_bytes())?;
                self.value(state, deeper(depth)?)?;
            }
            Value::Handle(handle) => {
                let id = self.loans.handle_id(handle)?;
                self.tag(b'h').out.extend(id.to_le_bytes());
            }
            Value::Bastion(bastion) => {
                let (id, is_function) = self.loans.lend(bastion)?;
                self.tag(b'B').out.extend(id.to_le_bytes());
                self.blob(bastion.name().as_bytes())?;
                self.out
                    .push(u8::from(is_function) + u8::from(is_function && bastion.is_awaitable(FUNCTION)));
            }
        }
        Ok(())
    }

    fn list(&mut self, items: &[Value], depth: usize) -> Result<(), ValueError> {
        let all = |test: fn(&Value) -> bool| items.len() >= MIN_PACKED && items.iter().all(test);
        if all(|item| matches!(item, Value::Int(_))) {
            self.tag(b'q').packed(items, |item| item.as_i64().map(i64::to_le_bytes))
        } else if all(|item| matches!(item, Value::Float(_))) {
            self.tag(b'D').packed(items, |item| item.as_f64().map(f64::to_le_bytes))
        } else {
            self.tag(b'l').items(items, depth)
        }
    }

    fn packed(
        &mut self,
        items: &[Value],
        pack: impl Fn(&Value) -> Option<[u8; 8]>,
    ) -> Result<(), ValueError> {
        self.count(items.len())?;
        self.out.reserve(items.len() * 8);
        items.iter().filter_map(pack).for_each(|word| self.out.extend_from_slice(&word));
        Ok(())
    }

    fn items(&mut self, items: &[Value], depth: usize) -> Result<(), ValueError> {
        self.count(items.len())?;
        items.iter().try_for_each(|item| self.value(item, depth))
    }

    fn blob(&mut self, bytes: &[u8]) -> Result<(), ValueError> {
        self.count(bytes.len())?;
        self.out.extend_from_slice(bytes);
        Ok(())
    }

    fn count(&mut self, count: usize) -> Result<(), ValueError> {
        let count = u32::try_from(count).map_err(|_| ValueError::too_large(u32::MAX as usize))?;
        self.out.extend(count.to_le_bytes());
        Ok(())
    }

    fn tag(&mut self, tag: u8) -> &mut Self {
        self.out.push(tag);
        self
    }
}

struct Decoder<'a> {
    rest: &'a [u8],
    loans: &'a Loans,
    budget: usize,
    spent: usize,
    /// Values that the open containers have announced and that have not begun yet.
    awaited: usize,
}

fn cut_short() -> ValueError {
    ValueError::new("the value is cut short")
}

impl<'a> Decoder<'a> {
    fn value(&mut self, depth: usize) -> Result<Value, ValueError> {
        let [tag] = self.fixed()?;
        self.awaited -= 1;
        match tag {
            b'l' => self.items(deeper(depth)?).map(Value::List),
            b't' => self.items(deeper(depth)?).map(Value::Tuple),
            b'S' => self.items(deeper(depth)?).map(Value::Set),
            b'Z' => self.items(deeper(depth)?).map(Value::FrozenSet),
            b'd' => self.dict(deeper(depth)?),
            b'x' => self.data(deeper(depth)?),
            b'q' => deeper(depth).and_then(|_| self.packed(|word| Value::Int(i64::from_le_bytes(word)))),
            b'D' => deeper(depth).and_then(|_| self.packed(|word| Value::Float(f64::from_le_bytes(word)))),
            _ => self.leaf(tag),
        }
    }

    fn leaf(&mut self, tag: u8) -> Result<Value, ValueError> {
        Ok(match tag {
            b'N' => Value::None,
            b'T' => Value::Bool(true),
            b'F' => Value::Bool(false),
            b'i' => Value::Int(i64::from_le_bytes(self.fixed()?)),
            b'I' => BigInt::from_signed_bytes_le(self.blob()?).into(),
            b'f' => Value::Float(f64::from_le_bytes(self.fixed()?)),
            b'c' => Value::Complex(f64::from_le_bytes(self.fixed()?), f64::from_le_bytes(self.fixed()?)),
            b's' => match String::from_utf8(self.blob()?.to_vec()) {
                Ok(text) => Value::Str(text),
                Err(error) => check_wtf8(error.as_bytes()).map(|()| Value::Wtf8(error.into_bytes()))?,
            },
            b'b' => Value::Bytes(self.blob()?.to_vec()),
            b'h' => {
                let (id, type_name, repr) = (u64::from_le_bytes(self.fixed()?), self.text()?, self.text()?);
                let traits = (i64::from_le_bytes(self.fixed()?), u16::from_le_bytes(self.fixed()?));
                self.spend(HANDLE_SIZE)?;
                Value::Handle(self.loans.handle(id, type_name, repr, traits))
            }
            b'B' => {
                let bastion = self.loans.bastion(u64::from_le_bytes(self.fixed()?));
                Value::Bastion(
                    bastion.ok_or_else(|| ValueError::new("the bastion is not on loan to this cell"))?,
                )
            }
            _ => return Err(ValueError::new(format_args!("no value has the tag {tag:#04x}"))),
        })
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Value>, ValueError> {
        let count = self.count()?;
        self.announce(count)?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(self.value(depth)?);
        }
        Ok(items)
    }

    fn dict(&mut self, depth: usize) -> Result<Value, ValueError> {
        let count = self.count()?;
        self.announce(count.saturating_mul(2))?;
        let mut pairs = Vec::with_capacity(count);
        for _ in 0..count {
            pairs.push((self.value(depth)?, self.value(depth)?));
        }
        Ok(Value::Dict(pairs))
    }

    fn data(&mut self, depth: usize) -> Result<Value, ValueError> {
        let kind = self.text()?;
        // A parent cell would build from it a path, or an instance of any class that it has loaded.
        if kind.starts_with(COPY) {
            return Err(ValueError::new("only the host sends copies of its objects"));
        }
        self.announce(1)?;
        Ok(Value::Data { kind, state: Box::new(self.value(depth)?) })
    }

    fn packed(&mut self, unpack: impl Fn([u8; 8]) -> Value) -> Result<Value, ValueError> {
        let count = self.count()?;
        let (words, _) = self.take(count.saturating_mul(8))?.as_chunks();
        self.spend(count.saturating_mul(size_of::<Value>()))?;
        Ok(Value::List(words.iter().copied().map(unpack).collect()))
    }

    /// Pays for the room of `count` more values, if the input has a byte for each, besides those already awaited.
    fn announce(&mut self, count: usize) -> Result<(), ValueError> {
        self.awaited = self.awaited.saturating_add(count);
        if self.awaited > self.rest.len() {
            return Err(cut_short());
        }
        self.spend(count.saturating_mul(size_of::<Value>()))
    }

    /// Pays for a block before it is allocated.
    fn spend(&mut self, size: usize) -> Result<(), ValueError> {
        if size > 0 {
            self.spent = self.spent.saturating_add(size).saturating_add(BLOCK_OVERHEAD);
        }
        if self.spent > self.budget { Err(ValueError::too_large(self.budget)) } else { Ok(()) }
    }

    fn text(&mut self) -> Result<String, ValueError> {
        let text = str::from_utf8(self.blob()?).map_err(|_| ValueError::new("a name is not valid UTF-8"))?;
        Ok(text.to_owned())
    }

    /// The caller's copy is paid for.
    fn blob(&mut self) -> Result<&'a [u8], ValueError> {
        let length = self.count()?;
        let bytes = self.take(length)?;
        self.spend(length)?;
        Ok(bytes)
    }

    fn count(&mut self) -> Result<usize, ValueError> {
        Ok(u32::from_le_bytes(self.fixed()?) as usize)
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], ValueError> {
        self.rest.split_off(..length).ok_or_else(cut_short)
    }

    fn fixed<const N: usize>(&mut self) -> Result<[u8; N], ValueError> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(*bytes)
    }
}
