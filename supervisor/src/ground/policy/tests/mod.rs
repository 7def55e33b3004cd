mod builder;
mod config;
mod limits;
mod narrow;

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::{Policy, PolicyError};

const EVERY_KEY: &str = include_str!("every_key.toml");

/// A folder with all that `every_key.toml` names.
struct Project {
    root: PathBuf,
    _folder: TempDir,
}

impl Project {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for name in ["venv", "plugins", "data", "out"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        for name in ["main.py", "supervisor", "python3"] {
            fs::write(root.join(name), "").unwrap();
        }
        std::os::unix::fs::symlink("../python3", root.join("venv/python")).unwrap();
        zip::ZipWriter::new(fs::File::create(root.join("library.zip")).unwrap()).finish().unwrap();
        Self { root, _folder: folder }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    fn save(&self, config: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path("rexec.toml"), config).unwrap();
        self.path("rexec.toml")
    }

    fn load(&self, config: impl AsRef<[u8]>) -> Result<Policy, PolicyError> {
        Policy::from_file(self.save(config))
    }
}

/// All that a policy allows, without how it was said.
fn effect(policy: &Policy) -> String {
    format!("{:?}", Policy { said: Box::default(), ..policy.clone() })
}
