use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    // `py_freeze!` reads this folder without telling Cargo.
    println!("cargo::rerun-if-changed=python");

    if !std::env::var("RUSTC_WRAPPER").is_ok_and(|wrapper| wrapper.ends_with("hide-environment")) {
        println!(
            "cargo::warning=In this build RustPython copies the environment into the executable, where a cell \
             can read it. `supervisor doctor` names the variables that look secret, and docs/engines.md says \
             how to keep them out."
        );
    }
    find_libffi()
}

/// RustPython links with `-lffi` but needs no header, so the library that nearly every system has will do.
fn find_libffi() -> Result<(), Box<dyn Error>> {
    let compiler = cc::Build::new().try_get_compiler()?;
    let find = |name: &str| {
        let answer = compiler.to_command().arg(format!("-print-file-name={name}")).output().ok()?;
        Some(PathBuf::from(String::from_utf8(answer.stdout).ok()?.trim())).filter(|path| path.is_absolute())
    };
    // A copy, which still links if the system's is moved. The executable loads the system's.
    match ["libffi.so", "libffi.so.8", "libffi.so.7"].into_iter().find_map(find) {
        Some(library) => {
            let folder = PathBuf::from(std::env::var("OUT_DIR")?);
            std::fs::write(folder.join("libffi.so"), std::fs::read(library)?)?;
            println!("cargo::rustc-link-search=native={}", folder.display());
        }
        // The linker may have been told of a folder that the compiler does not know.
        None => println!(
            "cargo::warning=The embedded engine needs libffi, which the C compiler cannot find. Install \
             libffi-dev (Debian, Ubuntu) or libffi-devel (Fedora), or build with --no-default-features."
        ),
    }
    Ok(())
}
