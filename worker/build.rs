fn main() {
    // `py_freeze!` reads this folder without telling Cargo.
    println!("cargo::rerun-if-changed=python");

    if !std::env::var("RUSTC_WRAPPER").is_ok_and(|wrapper| wrapper.ends_with("hide-environment")) {
        println!(
            "cargo::warning=In this build RustPython copies the environment into the executable, where a cell \
             can read it. `supervisor doctor` names the variables that look secret, and docs/engines.md says \
             how to keep them out."
        );
    }
}
