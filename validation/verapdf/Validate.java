import java.io.FileInputStream;
import java.util.LinkedHashMap;
import org.verapdf.ReleaseDetails;
import org.verapdf.gf.foundry.VeraGreenfieldFoundryProvider;
import org.verapdf.pdfa.Foundries;
import org.verapdf.pdfa.flavours.PDFAFlavour;
import org.verapdf.pdfa.results.TestAssertion;

/** Validates each file as PDF/A-2u, and prints the rules that it breaks. Run by check.py. */
public class Validate {
    public static void main(String[] paths) throws Exception {
        VeraGreenfieldFoundryProvider.initialise();
        var foundry = Foundries.defaultInstance();
        System.out.println("veraPDF " + ReleaseDetails.getInstance().getVersion());
        int failed = 0;
        for (var path : paths) {
            try (var file = new FileInputStream(path);
                    var parser = foundry.createParser(file, PDFAFlavour.PDFA_2_U);
                    var validator = foundry.createValidator(PDFAFlavour.PDFA_2_U, false)) {
                var result = validator.validate(parser);
                System.out.println((result.isCompliant() ? "passes  " : "FAILS   ") + path);
                var broken = new LinkedHashMap<String, String>();
                for (var one : result.getTestAssertions()) {
                    if (one.getStatus() == TestAssertion.Status.FAILED) {
                        var rule = one.getRuleId();
                        broken.putIfAbsent(rule.getClause() + "-" + rule.getTestNumber(), one.getMessage());
                    }
                }
                broken.forEach((rule, message) -> System.out.println("    " + rule + ": " + message));
                failed += result.isCompliant() ? 0 : 1;
            }
        }
        System.out.println(failed + " of " + paths.length + " files fail.");
        System.exit(failed == 0 ? 0 : 1);
    }
}
