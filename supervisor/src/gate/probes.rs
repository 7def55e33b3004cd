//! Tells the files that libraries look for as a matter of course from those that a program wants.

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

/// The system's own folders, where libraries look for settings, fonts, devices and signs of a container.
const FOLDERS: &str = "proc sys dev run usr lib lib32 lib64 .dockerenv";
/// How the names in `/etc` start that they look for. The rest, such as `passwd`, are worth a line.
const SETTINGS: &str = "apache2 bash ca-certificates debian_version fonts gai.conf git host.conf hosts httpd inputrc ld.so \
                        locale localtime machine-id mail mime.types netsvc.conf nsswitch.conf openssl pki profile protocols \
                        resolv.conf services ssl svc.conf sysconfig timezone xdg";
const OTHERS: [&str; 5] = ["/var/run", "/var/cache", "/var/db", "/var/lib/dbus", "/opt/local"];
/// OpenSSL's files, in a folder that each distribution of it chooses, and those that Python seeks as it starts.
const ENDINGS: [&str; 5] = ["openssl.cnf", "ssl/cert.pem", "tls/cert.pem", "pybuilddir.txt", "pyvenv.cfg"];

pub(super) fn is_customary(path: &Path) -> bool {
    let mut names = path.iter().skip(1).map(|name| name.to_str().unwrap_or_default());
    let is_systems = match (names.next(), names.next()) {
        _ if path.components().any(|part| part == Component::ParentDir) => return false,
        (Some("etc"), Some(name)) => {
            name.ends_with("-release") || SETTINGS.split_whitespace().any(|start| name.starts_with(start))
        }
        (first, _) => FOLDERS.split_whitespace().any(|folder| Some(folder) == first),
    };
    is_systems || OTHERS.iter().any(|folder| path.starts_with(folder))
}

/// What the loader, OpenSSL and the import system try, wherever that is.
pub(super) fn is_searched_for(path: &Path) -> bool {
    ENDINGS.iter().any(|ending| path.ends_with(ending))
        || path.file_name().is_some_and(|name| name.to_string_lossy().contains(".so"))
        || path.extension().is_some_and(|extension| extension == "_pth")
        || path.iter().any(|name| name == "__pycache__" || name.as_bytes().ends_with(b".zip"))
}
