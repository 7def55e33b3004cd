//! Passes each line of input to a plug-in, and reloads that at the line `reload`.
//!
//! `cargo run --example plugin_host [FOLDER]`, where the folder holds `shout.py`.

use std::sync::atomic::{AtomicU32, Ordering};

use padded_cell::{Bastion, Cell, Error, Methods, Policy};

fn main() -> Result<(), Error> {
    padded_cell_worker::enter();

    let folder = std::env::args().nth(1).unwrap_or("examples/plugins".into());
    let mut cell = Cell::new(Policy::builder().ok_path([folder]).build()?)?;
    let calls = AtomicU32::new(1);
    let host = Methods::new().with("count", move |_| Ok(calls.fetch_add(1, Ordering::Relaxed)));
    cell.expose_module("host", Bastion::new("host", host))?;
    let plugin = cell.r_import("shout")?;

    for line in std::io::stdin().lines().map_while(Result::ok) {
        let answer = match line.as_str() {
            "reload" => cell.r_reload("shout").map(|_| "reloaded".into()),
            _ => cell.call_method(&plugin, "handle", [line.into()]),
        };
        match answer {
            Ok(value) => println!("{value}"),
            // The plug-in's mistake is not the host's, and the cell lives on.
            Err(Error::Python(error)) => println!("{}", padded_cell::printable(&error.to_string())),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
