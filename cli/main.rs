//! The `supervisor` command as cargo builds it.

fn main() -> std::process::ExitCode {
    padded_cell_cli::main(padded_cell::Policy::builder)
}
