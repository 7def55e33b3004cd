//! Reading a `rexec.toml`.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use toml::de::{DeTable, DeValue};

use super::error::{Origin, PolicyError};
use crate::ground::text::{decode_text, faulty_line, unix_lines};

const LARGEST_CONFIG: usize = 1 << 20;

/// The text of a config, with the means to turn an offset in it into a line.
pub(super) struct Source {
    file: Option<Arc<Path>>,
    text: String,
    line_ends: Vec<usize>,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self, PolicyError> {
        let origin = Origin { file: Some(path.into()), ..Origin::default() };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST_CONFIG as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| origin.error(format!("cannot read the config: {error}")))?;
        check_size(bytes.len(), &origin)?;
        Self::new(origin.file.clone(), &bytes)
    }

    pub fn from_text(text: &str) -> Result<Self, PolicyError> {
        check_size(text.len(), &Origin::default())?;
        Self::new(None, text.as_bytes())
    }

    fn new(file: Option<Arc<Path>>, bytes: &[u8]) -> Result<Self, PolicyError> {
        let text = decode_text(bytes).map_err(|error| {
            Origin { file: file.clone(), line: faulty_line(&error), ..Origin::default() }.error(error)
        })?;
        let text = String::from_utf8_lossy(&unix_lines(text.into_bytes())).into_owned();
        let line_ends = text.match_indices('\n').map(|(offset, _)| offset).collect();
        Ok(Self { file, text, line_ends })
    }

    pub fn parse(&self) -> Result<DeValue<'_>, PolicyError> {
        match DeTable::parse(&self.text) {
            Ok(table) => Ok(DeValue::Table(table.into_inner())),
            Err(error) => {
                let origin = self.origin(String::new(), error.span().map(|span| span.start));
                Err(origin.error(format!("not valid TOML: {}", error.message())))
            }
        }
    }

    pub fn origin(&self, key: String, offset: Option<usize>) -> Origin {
        let line = offset.map(|offset| self.line_ends.partition_point(|&end| end < offset) + 1);
        Origin { key, file: self.file.clone(), line }
    }

    /// Where relative paths start.
    pub fn folder(&self) -> &Path {
        self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }
}

fn check_size(size: usize, origin: &Origin) -> Result<(), PolicyError> {
    if size > LARGEST_CONFIG {
        return Err(origin.error("a config may be at most 1MiB"));
    }
    Ok(())
}
