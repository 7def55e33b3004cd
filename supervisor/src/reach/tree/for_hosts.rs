//! What `ok_hosts` adds to the tree: the settings of a resolver, and the authorities that the host trusts.

use std::collections::BTreeSet;
use std::net::Ipv6Addr;
use std::path::{Path, PathBuf};
use std::{env, io};

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls_native_certs::load_certs_from_paths;

use super::Mount;
use super::made::Made;
use crate::ground::policy::Policy;
use crate::ground::policy::hosts::Host;
use crate::ground::scratch::Scratch;
use crate::reach::network::dns::SERVER;

/// Where Debian's programs look. A cell's `SSL_CERT_FILE` names it for the rest.
pub(crate) const TRUST_AT: &str = "/etc/ssl/certs/ca-certificates.crt";
/// Where those of other systems look.
const TRUST_ALSO_AT: [&str; 5] = [
    "/etc/ssl/cert.pem",
    "/etc/ssl/ca-bundle.pem",
    "/etc/pki/tls/cert.pem",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
];

/// Written afresh, for the host's folders of certificates can hold private keys too.
pub(crate) fn trusted_authorities(policy: &Policy) -> String {
    let mut text = String::new();
    if policy.lists_hosts() {
        for certificate in host_authorities() {
            text.push_str("-----BEGIN CERTIFICATE-----\n");
            certificate.chunks(48).for_each(|line| text += &(BASE64_STANDARD.encode(line) + "\n"));
            text.push_str("-----END CERTIFICATE-----\n");
        }
    }
    text
}

/// The certificates that OpenSSL would trust on the host, in DER.
pub(super) fn host_authorities() -> BTreeSet<Vec<u8>> {
    let (file, folders) = match (env::var_os("SSL_CERT_FILE"), env::var_os("SSL_CERT_DIR")) {
        (None, None) => {
            let usual = openssl_probe::probe();
            (usual.cert_file, usual.cert_dir)
        }
        (file, folders) => (file.map(PathBuf::from), folders.iter().flat_map(env::split_paths).collect()),
    };
    let files = file.into_iter().chain(folders.iter().flat_map(|folder| hashed_files(folder)));
    let certificates = files.flat_map(|file| load_certs_from_paths(Some(&file), None).certs);
    certificates.map(|certificate| certificate.to_vec()).collect()
}

/// OpenSSL opens only the files that are named for a subject's hash, from `HASH.0` up to the first that is missing.
fn hashed_files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let is_hash =
        |text: &&str| text.len() == 8 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let names = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    let hashes =
        names.filter_map(move |name| name.to_str()?.strip_suffix(".0").filter(is_hash).map(String::from));
    hashes.flat_map(move |hash| {
        (0u32..).map(move |number| folder.join(format!("{hash}.{number}"))).take_while(|file| file.is_file())
    })
}

pub(super) fn mounts(policy: &Policy, authorities: &str, scratch: &Scratch) -> io::Result<Vec<Mount>> {
    if !policy.lists_hosts() {
        return Ok(Vec::new());
    }
    let mut made = Made::new(scratch)?;
    // A cell has no UDP, and `use-vc` asks over TCP.
    made.file("/etc/resolv.conf", format!("nameserver {}\nsearch .\noptions use-vc\n", SERVER.ip()))?;
    made.file("/etc/nsswitch.conf", "hosts: files dns\n")?;
    made.file("/etc/host.conf", "multi on\n")?;
    // libc cannot see which kind of address the host has a route for, and IPv4 is the likelier.
    made.file("/etc/gai.conf", "precedence ::ffff:0:0/96 100\n")?;
    let has_v6 = policy.ok_hosts.iter().any(|entry| entry.host == Host::Address(Ipv6Addr::LOCALHOST.into()));
    let (name, v6) = (nix::sys::utsname::uname()?, if has_v6 { "::1 localhost\n" } else { "" });
    made.file("/etc/hosts", format!("127.0.0.1 {} localhost\n{v6}", name.nodename().display()))?;
    ["/etc/services", "/etc/protocols"].iter().try_for_each(|path| made.hosts_if_present(Path::new(path)))?;
    if !authorities.is_empty() {
        made.file(TRUST_AT, authorities)?;
        TRUST_ALSO_AT.iter().try_for_each(|at| made.link(at, TRUST_AT))?;
    }
    Ok(made.mounts)
}
