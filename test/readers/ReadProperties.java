import java.io.FileInputStream;
import java.io.FileReader;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.Properties;

/** Prints each property as NAME=VALUE in base64, once both of Java's ways to read the file agree. */
public class ReadProperties {
  public static void main(String[] args) throws Exception {
    Properties latin1 = new Properties();
    Properties utf8 = new Properties();
    latin1.load(new FileInputStream(args[0]));
    utf8.load(new FileReader(args[0], StandardCharsets.UTF_8));
    if (!latin1.equals(utf8)) throw new AssertionError("The two encodings disagree.");
    for (String name : utf8.stringPropertyNames()) {
      byte[] line = (name + "=" + utf8.getProperty(name)).getBytes(StandardCharsets.UTF_8);
      System.out.println(Base64.getEncoder().encodeToString(line));
    }
  }
}
