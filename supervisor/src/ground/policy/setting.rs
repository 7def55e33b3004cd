//! One view of a setting, whether it was written in TOML or in JSON.

use serde_json::Value;
use toml::de::DeValue;

use super::choices::Choice;
use super::error::{Origin, PolicyError, Said, echo, quoted};
use super::file::Source;

const LONGEST_LIST: usize = 4096;

#[derive(Clone, Copy)]
enum Node<'a> {
    Json(&'a Value),
    Toml(&'a DeValue<'a>, &'a Source),
}

/// A value of any shape. Its methods ask for one shape, and otherwise say what was found and where.
pub(super) struct Setting<'a> {
    node: Node<'a>,
    pub origin: Origin,
}

impl<'a> Setting<'a> {
    /// `key` is the table that `value` stands for, or empty for the top level.
    pub fn json(key: &str, value: &'a Value) -> Self {
        Self { node: Node::Json(value), origin: Origin::key(key) }
    }

    pub fn toml(value: &'a DeValue<'a>, source: &'a Source) -> Self {
        Self { node: Node::Toml(value, source), origin: source.origin(String::new(), None) }
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> PolicyError {
        self.origin.error(cause)
    }

    pub fn expected(&self, wanted: &str) -> PolicyError {
        let found = match self.node {
            _ if let Some(text) = self.as_text() => quoted(text),
            _ if let Some(number) = self.as_number() => echo(&number.to_string()),
            Node::Json(Value::Bool(flag)) | Node::Toml(DeValue::Boolean(flag), _) => flag.to_string(),
            Node::Json(Value::Array(_)) | Node::Toml(DeValue::Array(_), _) => "a list".into(),
            Node::Json(Value::Object(_)) | Node::Toml(DeValue::Table(_), _) => "a table".into(),
            Node::Json(_) => "null".into(),
            Node::Toml(DeValue::Datetime(_), _) => "a date or time".into(),
            Node::Toml(..) => "a number that is too large".into(),
        };
        self.error(format!("expected {wanted}, found {found}"))
    }

    /// JSON's `null`, and so Python's `None`, leaves a key unsaid.
    pub fn is_null(&self) -> bool {
        matches!(self.node, Node::Json(Value::Null))
    }

    pub fn as_text(&self) -> Option<&'a str> {
        match self.node {
            Node::Json(value) => value.as_str(),
            Node::Toml(value, _) => value.as_str(),
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match self.node {
            Node::Json(value) => value.as_f64(),
            Node::Toml(DeValue::Integer(number), _) => {
                i128::from_str_radix(number.as_str(), number.radix()).ok().map(|number| number as f64)
            }
            Node::Toml(value, _) => value.as_float()?.as_str().parse().ok(),
        }
    }

    pub fn text(&self) -> Result<Said<String>, PolicyError> {
        let text = self.as_text().ok_or_else(|| self.expected("a string"))?;
        Ok(Said { value: text.to_owned(), origin: self.origin.clone() })
    }

    pub fn choice<T: Choice>(&self) -> Result<T, PolicyError> {
        self.text()?.check(|word| T::named(word))
    }

    pub fn flag(&self) -> Result<bool, PolicyError> {
        match self.node {
            Node::Json(Value::Bool(flag)) | Node::Toml(DeValue::Boolean(flag), _) => Ok(*flag),
            _ => Err(self.expected("true or false")),
        }
    }

    pub fn texts(&self) -> Result<Vec<Said<String>>, PolicyError> {
        self.items("a list of strings")?.iter().map(Self::text).collect()
    }

    pub fn items(&self, wanted: &str) -> Result<Vec<Self>, PolicyError> {
        let key = &self.origin.key;
        match self.node {
            Node::Json(Value::Array(items)) => self.bounded(items.iter().map(|item| Self::json(key, item))),
            Node::Toml(DeValue::Array(items), source) => self.bounded(items.iter().map(|item| Self {
                node: Node::Toml(item.get_ref(), source),
                origin: source.origin(key.clone(), Some(item.span().start)),
            })),
            _ => Err(self.expected(wanted)),
        }
    }

    /// A table's entries, in the order in which they were written.
    pub fn entries(&self) -> Result<Vec<(&'a str, Self)>, PolicyError> {
        let key = |name: &str| match self.origin.key.as_str() {
            "" => echo(name),
            table => format!("{table}.{}", echo(name)),
        };
        let mut entries = match self.node {
            Node::Json(Value::Null) => Vec::new(),
            Node::Json(Value::Object(table)) => self
                .bounded(table.iter().map(|(name, value)| (name.as_str(), Self::json(&key(name), value))))?,
            Node::Toml(DeValue::Table(table), source) => {
                self.bounded(table.iter().map(|(name, value)| {
                    let origin = source.origin(key(name.get_ref()), Some(name.span().start));
                    (&**name.get_ref(), Self { node: Node::Toml(value.get_ref(), source), origin })
                }))?
            }
            _ => return Err(self.expected("a table")),
        };
        entries.sort_by_key(|(_, setting)| setting.origin.line);
        Ok(entries)
    }

    fn bounded<T>(&self, items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>, PolicyError> {
        if items.len() > LONGEST_LIST {
            return Err(self.error(format!("at most {LONGEST_LIST} entries are allowed")));
        }
        Ok(items.collect())
    }
}
