//! Says which flag brings in a file that a program missed, and that lies where `python` would have found it.
//! The cell has ended by then. It chooses the name, so nothing hidden or outside those folders is spoken of.

use std::path::{Component, Path, PathBuf};

use padded_cell::{Exception, printable};

pub struct Neighbours {
    /// The script's, as the user named it.
    pub folder: PathBuf,
    /// Whether `--set ok_path=...` would take away no entry that was stated.
    pub may_set_path: bool,
}

impl Neighbours {
    pub fn advice(&self, error: &Exception) -> Option<String> {
        let quoted = error.message.split('\'').nth(1);
        match () {
            () if error.is_a("ModuleNotFoundError") => self.for_module(quoted?),
            () if error.is_a("FileNotFoundError") => self.for_file(Path::new(quoted?)),
            () => None,
        }
    }

    fn for_module(&self, name: &str) -> Option<String> {
        // A dotted name means that its package was found.
        let top = Some(name).filter(|name| !name.is_empty() && !name.contains(['.', '/']))?;
        let (package, module) = (self.folder.join(top), self.folder.join(format!("{top}.py")));
        let found =
            if module.is_file() { module } else { Some(package).filter(|package| package.is_dir())? };
        let folder = if self.folder == Path::new("") { ".".into() } else { self.folder.to_string_lossy() };
        let entry = serde_json::Value::from(folder);
        let step = match self.may_set_path {
            true => format!("add --set {}", for_shell(&format!("ok_path=[\"...\", {entry}]"))),
            false => format!("add {entry} to `ok_path`"),
        };
        Some(printable(&format!("{} is not in the cell; to import from its folder, {step}", found.display())))
    }

    fn for_file(&self, path: &Path) -> Option<String> {
        // The program has either looked beside its own file, or in its working folder.
        let (name, host) = match path.strip_prefix("/tmp") {
            Ok(name) => (name, self.folder.join(name)),
            Err(_) => (path, path.to_owned()),
        };
        let is_plain = name.components().all(|part| match part {
            Component::Normal(name) => !name.as_encoded_bytes().starts_with(b"."),
            other => other == Component::CurDir,
        });
        let (shown, name) = (host.to_str()?, name.to_str()?);
        let argument = if host.file_name()? == name { shown.to_owned() } else { format!("{name}={shown}") };
        let advice =
            format!("{shown} is not in the cell; to copy it in, add --file {}", for_shell(&argument));
        (is_plain && host.exists()).then(|| printable(&advice))
    }
}

fn for_shell(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "._/=-".contains(character));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
