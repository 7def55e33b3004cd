//! The `supervisor` command as the wheel installs it. Its cells run on the Python that it was installed for.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use padded_cell::{Engine, Policy};

fn main() -> ExitCode {
    padded_cell_cli::main(|| {
        let builder = Policy::builder().engine(Engine::CPython);
        // `python -m padded_cell` sets the variable.
        match std::env::var_os("_PADDED_CELL_PYTHON").map(PathBuf::from).or_else(installed_for) {
            Some(python) => builder.python(python),
            None => builder,
        }
    })
}

/// The executable is `PREFIX/bin/supervisor`, also when pipx has linked to it from elsewhere.
fn installed_for() -> Option<PathBuf> {
    let executable = std::env::current_exe().ok()?;
    let (commands, prefix) = (executable.parent()?, executable.parent()?.parent()?);
    if prefix.join("pyvenv.cfg").is_file() {
        return Some(commands.join("python"));
    }
    let name = owner_of_package(prefix)?;
    let beside = commands.join(&name);
    // In `~/.local` and Debian's `/usr/local`, the interpreter is elsewhere on PATH.
    Some(if beside.is_file() { beside } else { name })
}

/// A name such as `python3.12`. If several have the package, the last install has written this executable.
fn owner_of_package(prefix: &Path) -> Option<PathBuf> {
    let libraries =
        ["lib", "lib64"].into_iter().flat_map(|lib| prefix.join(lib).read_dir()).flatten().flatten();
    let installs = libraries.filter_map(|library| {
        let package = |site| library.path().join(site).join("padded_cell/__main__.py").metadata().ok();
        let installed = package("site-packages").or_else(|| package("dist-packages"))?.modified().ok()?;
        Some((installed, library.file_name()))
    });
    installs.max().map(|(_, name)| name.into())
}
