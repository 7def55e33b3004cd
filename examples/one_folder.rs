//! The `rexec` manual's policy, "may write only under one folder", as a hook: `cargo run --example one_folder`.

use std::path::PathBuf;

use padded_cell::{Cell, Hooks, OpenRequest, Opened, Policy, Profile, Refusal};

/// Where the cell sees the folder.
const OUT: &str = "/out";

struct OneFolder(PathBuf);

impl Hooks for OneFolder {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        // The path has no `..` left in it, and `beneath` lets no symlink lead out.
        match request.path().strip_prefix(OUT) {
            Ok(name) => request.beneath(&self.0, name),
            Err(_) if request.writes() => Err(Refusal::new(format!("can't write outside {OUT}"))),
            Err(_) => request.by_policy(),
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    padded_cell_worker::enter();

    let folder = tempfile::tempdir()?;
    let mut cell = Cell::new(Policy::builder().profile(Profile::Classic).build()?)?;
    cell.set_hooks(OneFolder(folder.path().to_owned()))?;

    for path in ["/out/note.txt", "/out/../note.txt", "/tmp/note.txt"] {
        cell.expose("path", path)?;
        match cell.r_exec("with open(path, 'w') as file: file.write('hello')") {
            Ok(()) => println!("{path}: written"),
            Err(error) => println!("{path}: {error}"),
        }
    }
    println!("the host reads {:?}", std::fs::read_to_string(folder.path().join("note.txt"))?);
    Ok(())
}
