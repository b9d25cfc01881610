interface Refusal {
  names: string;
  /** Continues a sentence that starts with the function's name. */
  because: string;
  remedy: string;
  /** Also known as `sprig_NAME`. */
  sprig?: true;
}

/** Functions that users may know from elsewhere, and why they are not here. */
export const REFUSALS: readonly Refusal[] = [
  {
    names: "plugin",
    because: "would run a program with the pod's secrets",
    remedy: "Use an on-change action instead.",
  },
  {
    names:
      "byKey byMeta byPort byTag caLeaf caRoots connect datacenters explode exportedServices importedServices key " +
      "keyExists keyOrDefault ls node nodes partitions peerings safeLs safeTree service services tree",
    because: "works on Consul's data, and Mimir talks only to the secret store",
    remedy: "Keep the value in the store, and read it with secret.",
  },
  {
    names: "nomadService nomadServices nomadVar nomadVarExists nomadVarList nomadVarListSafe",
    because: "works on Nomad's data, and Mimir talks only to the secret store",
    remedy: "Keep the value in the store, and read it with secret.",
  },
  {
    names:
      "ago date dateInZone dateModify date_in_zone date_modify duration durationRound htmlDate htmlDateInZone " +
      "mustDateModify mustToDate must_date_modify now toDate unixEpoch",
    because: "is one of Sprig's date functions, which Mimir does not have",
    remedy: 'For the time of rendering, use timestamp "2006-01-02".',
    sprig: true,
  },
  {
    names:
      "bcrypt buildCustomCert decryptAES derivePassword encryptAES genCA genCAWithKey genPrivateKey genSelfSignedCert " +
      "genSelfSignedCertWithKey genSignedCert genSignedCertWithKey htpasswd",
    because: "makes or uses key material outside the store",
    remedy: "Use the store's PKI or transit engine, or keep the result as a secret.",
    sprig: true,
  },
  {
    names: "getHostByName hello semver semverCompare urlJoin urlParse",
    because: "is one of the Sprig functions that Mimir does not have",
    remedy: "Work it out with the string and regular expression functions.",
    sprig: true,
  },
];

export function refusalOf(name: string): Refusal | undefined {
  return REFUSALS.find(({ names, sprig }) => names.split(" ").includes(sprig ? name.replace(/^sprig_/, "") : name));
}
