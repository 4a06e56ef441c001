// X.509 for a validator's own server. The library is slow to load, so import this file on demand.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { isIP } from "node:net";
import { pemOf } from "../../transport/nats/pinning.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
/** A peer whose clock is behind by this much still takes a new certificate. */
const BACKDATE_MS = 86_400_000;

/** Both are DER in base64. */
export interface Authority {
  readonly authority: string;
  readonly authorityKey: string;
}

function newKeys(): Promise<CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

async function secretOf({ privateKey }: CryptoKeyPair): Promise<string> {
  return new Uint8Array(await crypto.subtle.exportKey("pkcs8", privateKey)).toBase64();
}

/** It is pinned, and lasts as long as the validator's keys do. So no clock decides its dates. */
export async function makeAuthority(): Promise<Authority> {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=Aleph authority ${crypto.randomUUID()}`,
    notBefore: new Date("2000-01-01T00:00:00Z"),
    notAfter: new Date("9999-12-31T23:59:59Z"),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return {
    authority: new Uint8Array(certificate.rawData).toBase64(),
    authorityKey: await secretOf(keys),
  };
}

/** A certificate with a new key. They are one PEM text, so that they are replaced in one step. */
export async function issue(
  { authority, authorityKey }: Authority,
  host: string,
  lifetimeMs: number,
): Promise<string> {
  const issuer = new x509.X509Certificate(Uint8Array.fromBase64(authority));
  const secret = Uint8Array.fromBase64(authorityKey);
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: "CN=Aleph server",
    issuer: issuer.subjectName,
    notBefore: new Date(Date.now() - BACKDATE_MS),
    notAfter: new Date(Date.now() + lifetimeMs),
    signingAlgorithm: ALGORITHM,
    publicKey: keys.publicKey,
    signingKey: await crypto.subtle.importKey("pkcs8", secret, ALGORITHM, false, ["sign"]),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: isIP(host) ? "ip" : "dns", value: host }]),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return pemOf("CERTIFICATE", new Uint8Array(certificate.rawData).toBase64()) +
    pemOf("PRIVATE KEY", await secretOf(keys));
}
