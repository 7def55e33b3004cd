//! The least that runs Python in a cell: `cargo run --example embed`.

use padded_cell::{Cell, Error, Policy};

fn main() -> Result<(), Error> {
    // Lets this executable serve as the engine, so that no Python need be installed.
    padded_cell_worker::enter();

    let mut cell = Cell::new(Policy::default())?;
    cell.expose("prices", vec![3, 5, 8])?;
    cell.r_exec("total = sum(prices)")?;
    let total: i64 = cell.r_eval("total * 2")?.into_serde()?;
    println!("{total}");

    if let Err(Error::Python(error)) = cell.r_exec("open('/etc/passwd')") {
        println!("{error}");
    }
    Ok(())
}
