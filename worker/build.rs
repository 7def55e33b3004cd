const SECRET_WORDS: [&str; 5] = ["TOKEN", "SECRET", "PASSWORD", "API_KEY", "ACCESS_KEY"];

fn main() {
    // `py_freeze!` reads this folder without telling Cargo.
    println!("cargo::rerun-if-changed=python");

    for (name, value) in std::env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        if !value.is_empty() && SECRET_WORDS.iter().any(|word| upper.contains(word)) {
            println!(
                "cargo::warning=RustPython copies the build's environment into the executable, where a \
                 cell can read it. If {name:?} is a secret, run `cargo clean` and build without it."
            );
        }
    }
}
