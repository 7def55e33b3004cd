//! The host paths and URLs that a policy names.

use std::fs::{self, File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use url::Url;

use super::error::quoted;
use super::lists::DEFAULTS;

/// One place on `ok_path`. Paths are canonical.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum PathEntry {
    /// The engine's own site-packages.
    SitePackages,
    Folder(PathBuf),
    Zip(PathBuf),
    /// An http(s) folder: it ends with `/`, and has no password, query or fragment.
    Url(Url),
}

impl PathEntry {
    pub(super) fn resolve(entry: &Path) -> Result<Self, String> {
        if entry.as_os_str() == DEFAULTS {
            return Ok(Self::SitePackages);
        }
        if let Some(url) = as_url(entry) {
            return folder_url(url).map(Self::Url);
        }
        let (path, metadata) = canonical(entry)?;
        if metadata.is_dir() {
            return Ok(Self::Folder(path));
        }
        let neither = format!("{} is neither a folder nor a zip file", quoted(entry));
        if !metadata.is_file() {
            return Err(neither);
        }
        let file = File::open(&path).map_err(|error| unusable(entry, &error))?;
        zip::ZipArchive::new(file).map_err(|error| format!("{neither} ({error})"))?;
        Ok(Self::Zip(path))
    }

    /// As a list would write it.
    pub(crate) fn written(&self) -> &Path {
        match self {
            Self::SitePackages => DEFAULTS.as_ref(),
            Self::Folder(path) | Self::Zip(path) => path,
            Self::Url(url) => url.as_str().as_ref(),
        }
    }
}

fn as_url(entry: &Path) -> Option<&str> {
    let text = entry.to_str()?;
    let (scheme, _) = text.split_once("://")?;
    (!scheme.contains('/')).then_some(text)
}

/// No message repeats the URL, which may hold a secret.
fn folder_url(text: &str) -> Result<Url, String> {
    let mut url = Url::parse(text).map_err(|error| format!("not a valid URL: {error}"))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(format!("a URL must use http or https, not {}", quoted(url.scheme())));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err("a URL cannot hold a user name or password, because cells can see it".into());
    }
    if url.query().is_some() || url.fragment().is_some() {
        return Err("a URL must name a folder, without a query or fragment".into());
    }
    if !url.path().ends_with('/') {
        url.set_path(&format!("{}/", url.path()));
    }
    Ok(url)
}

/// Makes a path absolute as soon as it is said, so that a later change of folder cannot move it.
/// An empty path stays empty, to be refused, rather than come to mean the whole folder.
pub(super) fn anchored(folder: &Path, path: &Path) -> PathBuf {
    if path.as_os_str().is_empty() {
        return PathBuf::new();
    }
    let path = folder.join(path);
    std::path::absolute(&path).unwrap_or(path)
}

/// Like [`anchored`], but a bare name is left for `PATH`.
pub(super) fn program(folder: &Path, path: &Path) -> PathBuf {
    if is_bare(path) { path.to_owned() } else { anchored(folder, path) }
}

/// Like [`program`], and a virtual or conda environment's folder stands for its interpreter.
pub(super) fn python(folder: &Path, path: &Path) -> PathBuf {
    // `python3` means the one on PATH, whatever lies in the current folder.
    let is_command = is_bare(path) && path.as_os_str().as_bytes().starts_with(b"python");
    let environment = anchored(folder, path);
    if !is_command && is_environment(&environment) {
        environment.join("bin/python")
    } else {
        program(folder, path)
    }
}

pub(super) fn is_environment(folder: &Path) -> bool {
    ["pyvenv.cfg", "conda-meta"].iter().any(|mark| folder.join(mark).exists())
}

/// Like [`anchored`], for an entry of `ok_path`.
pub(super) fn entry(folder: &Path, entry: &Path) -> PathBuf {
    if entry.as_os_str() == DEFAULTS || as_url(entry).is_some() {
        entry.to_owned()
    } else {
        anchored(folder, entry)
    }
}

/// Without `..`, and without a look at any file.
pub(crate) fn normalised(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in path.components() {
        if part == Component::ParentDir {
            normal.pop();
        } else {
            normal.push(part);
        }
    }
    normal
}

pub(super) fn is_bare(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    !bytes.is_empty() && !bytes.contains(&b'/') && !bytes.contains(&0)
}

pub(super) fn canonical(path: &Path) -> Result<(PathBuf, Metadata), String> {
    if path.as_os_str().is_empty() {
        return Err("the path is empty".into());
    }
    let canonical = fs::canonicalize(path).map_err(|error| unusable(path, &error))?;
    let metadata = fs::metadata(&canonical).map_err(|error| unusable(path, &error))?;
    Ok((canonical, metadata))
}

pub(super) fn check_file(path: &Path) -> Result<(), String> {
    if canonical(path)?.1.is_file() { Ok(()) } else { Err(format!("{} is not a file", quoted(path))) }
}

/// For a file that is created if it is missing.
pub(super) fn check_creatable(path: &Path) -> Result<(), String> {
    let folder = path.parent().unwrap_or(path);
    if !canonical(folder)?.1.is_dir() {
        return Err(format!("{} is not a folder", quoted(folder)));
    }
    if path.is_dir() { Err(format!("{} is a folder, not a file", quoted(path))) } else { Ok(()) }
}

fn unusable(path: &Path, error: &std::io::Error) -> String {
    match error.kind() {
        std::io::ErrorKind::NotFound => format!("{} does not exist", quoted(path)),
        _ => format!("cannot use {}: {error}", quoted(path)),
    }
}
